name: oa
nlp: improved
