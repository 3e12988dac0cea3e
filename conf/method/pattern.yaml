name: pattern
