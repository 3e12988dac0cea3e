name: grid
size: 8
width: null
height: null
types: C
demand: 1.0
field: null
columns: null
