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
    harmonics: 4  # in azimuth, of the linear layer's weights
  squared: false  # the loss is the distance, not its square
  optimizer: {_target_: ringodom.models.soap.Soap, _partial_: true, lr: 0.0015, weight_decay: 0.05}
  cosine: true
data:
  batch_size: 8
  samples:
    _target_: ringodom.datasets.windows.Windows
    columns: ${model.network.columns}
    previous: ${model.network.previous}
    augment: true
