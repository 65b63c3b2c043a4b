name: sampling-v2
description: The kinds of result that gbs 0.3.0 stores and 0.1.0 did not.
seed: 3
device:
  interferometer: matrix.npy
  layout: outputs-by-inputs
  squeezing: [0.3, 0.25]
  squeezing_phase: [0, 0.7]
  indistinguishability: 0.9
  purity: 0.92
  thermalization: 0.05
  efficiency: [0.7, 0.6, 0.8, 0.7]
hypotheses: [squeezed, squashed]
detectors:
  onoff: {kind: on-off, dark_counts: [0.001, 0.002, 0.001, 0.003]}
ensemble: {samples: 8192, precision: double}
orbits: false
classical: {patterns: 3000}
groups:
  total: 1
experiment:
  patterns: shots.npy
  triples: 2
  exact: {max_clicks: 2, shots: 200}
fit:
  parameters: [transmission_scale, thermalization]
  to: [means, covariances]
imitations:
  matched: {kind: moment-matched, shots: 4000}
figures: false
