"""Triangle meshes in any format."""
