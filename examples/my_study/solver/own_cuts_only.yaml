# SCIP adds no cuts itself, so that the effect of ours shows.
separating: "off"
settings: no_restarts.set
