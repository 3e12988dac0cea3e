description: The interior-point methods (metrics relaxation_iterations, relaxation_step_length).
common:
  problem: line
  problem.costs: [low, high]
  problem.n_sites: [10, 100, 1000, 20000]
  seed: range(3)
  limits.time: 60
  limits.gap: 0.99  # the relaxation comes first, so a round or two are enough
grids:
  - method: separable_oa
    method.nlp: [primal_dual, predictor_corrector, improved]
