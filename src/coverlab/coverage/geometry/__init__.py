"""Range search, fields of view, obstacles in the plane, and rays and samples in 3D scenes."""
