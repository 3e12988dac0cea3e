"""The process that owns a sweep: it finds the due runs, has them computed and stores them."""
