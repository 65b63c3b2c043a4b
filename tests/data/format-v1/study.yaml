name: format-v1
seed: 1
device: {modes: 2, inputs: 2, squeezing: 0.3, thermalization: 0.1, efficiency: 0.7}
hypotheses: [squeezed, thermal]
detectors:
  onoff: {kind: on-off}
ensemble: {samples: 8192}
classical: {patterns: 2000}
figures: false
