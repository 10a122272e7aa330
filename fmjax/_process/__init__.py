"""What the process offers and keeps: settings, cores, memory, caches, progress bars and unfinished files."""
