# Five seconds for each cell along the side, when the field is generated.
time: ${eval:'5 * ${problem.size}'}
