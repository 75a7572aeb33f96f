# @package _global_
# The thesis's regression network, trained in coordinates that fold into its published layers on export.
model:
  _target_: ringodom.models.regression.RegressionTask
  network:
    _target_: ringodom.models.normalised.NormalisedRegressionNetwork
    previous: 1  # the thesis's N, 1 to 7
    target: translation  # or rotation
    rings: 64
    columns: 360
    widths: [32, 48]  # of the first two convolutions, which the thesis does not give
    harmonics: 4  # in azimuth, of the linear layer's weights
    top_rings: 27  # the rings that the estimate rests on; null for all
  squared: false  # the loss is the distance, not its square
  local_weight: 0.5  # of the loss on each feature cell's own translation
  optimizer: {_target_: ringodom.models.soap.Soap, _partial_: true, lr: 0.003, weight_decay: 0.02, interval: 80}
  cosine: true
data:
  batch_size: 16
  samples:
    _target_: ringodom.datasets.windows.Windows
    columns: ${model.network.columns}
    previous: ${model.network.previous}
    top_rings: ${oc.select:model.network.top_rings,null}
    augment: true
    walls: 0.45
    traffic: 0.6
