"""Writing files: their formats' endings, CSV, and saving without loss."""
