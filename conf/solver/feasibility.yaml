# SCIP's emphasis on finding good solutions early.
emphasis: feasibility
