"""The experimental set-up as prose for a paper, and doubts about comparing its runs."""
