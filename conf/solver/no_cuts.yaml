# None of SCIP's own cuts. A method's own cuts stay.
separating: "off"
