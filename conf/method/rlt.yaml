name: rlt
tangents: 10
epsilon: 0.0
