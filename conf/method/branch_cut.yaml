name: branch_cut
cuts: true
isomorphism: true
