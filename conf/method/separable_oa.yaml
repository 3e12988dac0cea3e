name: separable_oa
nlp: improved
extra_tangents: true
