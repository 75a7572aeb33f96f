# @package _global_
# The recipe of shipped/l05_deconv, which has had 1,249 of these steps.
defaults:
  - override /data: kitti
  - override /model: l05_deconv
data:
  train: ['00', '01', '02', '03', '05', '07']
  val: ['06']
  test: ['04', '08']
  epoch_steps: 250
  samples:
    strip: 48
    augment: true
    fewer_rings: 0
    vegetation_weight: 0.1
model:
  optimizer: {_target_: ringodom.models.soap.Soap, lr: 0.0015, weight_decay: 0.02}
trainer:
  max_steps: 3000
