"""What the process offers and keeps: settings, cores, memory, caches and progress bars."""
