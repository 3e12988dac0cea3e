# A field of our own. The path starts at this file's folder.
defaults:
  - grid

field: ../data/courtyard.csv
types: B
