# No presolving.
presolve: "off"
