"""Python source as data: finding it, packing it for workers, and hashing what a run reaches."""
