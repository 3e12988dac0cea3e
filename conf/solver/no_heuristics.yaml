# None of SCIP's own heuristics.
heuristics: "off"
