# The paper's route to orbit probabilities: the characteristic function on its folded Fourier grid,
# and then an inverse DFT. It is published under results/fourier-grid/characteristic/.
name: fourier-grid
description: A small device, through the folded Fourier grid of arXiv:2403.03184, Appendix C.
seed: 1

device:
  modes: 16
  inputs: 8
  squeezing: 0.4
  thermalization: 0.1
  efficiency: 0.8

hypotheses: [squeezed, squashed]

detectors:
  apd: {kind: apd, dead_time: 0.05}

orbits:
  method: folded              # or full; auto gives the same table far faster
  max_doubles: 2

ensemble:
  samples: 2e4

classical:
  patterns: 1e5
