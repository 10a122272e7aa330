"""Long runs: streams of chunks, and datasets on disk that survive interruption."""
