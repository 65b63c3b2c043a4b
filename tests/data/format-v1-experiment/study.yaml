name: experiment-v1
description: Every kind of result that gbs 0.1.0 stores.
seed: 3
device:
  interferometer: {real: real.csv, imag: imag.csv}
  layout: outputs-by-inputs
  sources: single-mode
  squeezing: [0.2, -0.15]
  thermalization: 0.1
  efficiency: [0.7, 0.6, 0.8]
hypotheses: [squeezed, squashed]
detectors:
  apd: {kind: apd, dead_time: 0.2, dark_counts: 1e-3}
  table: {kind: table, response: response.csv}
ensemble: {samples: 2048, precision: double}
orbits: {method: folded, max_doubles: 1}
classical: {patterns: 3000, per_detector: {table: 2000}, keep_patterns: true}
groups:
  halves: 2
direct: {patterns: 5, max_clicks: 2, seconds: 5}
experiment:
  detector: apd
  patterns: shots.npy
  triples: 1
  exact: {max_clicks: 2, shots: 200}
tests: {events: 1e4}
sweep:
  detectors.apd.dead_time: [0.4]
  device.efficiency: [0.5]
figures: false
