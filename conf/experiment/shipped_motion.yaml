# @package _global_
# The recipe of the shipped odometry weights. The KIT loop lies in the folder kit beside ROOT.
# Drive 0013 and every VLP-32C are left out, so that they can show how it does on what it never saw.
defaults:
  - override /data: kitti
  - override /model: motion
data:
  train: ['00', '01', '02', '03', '05', '07', '0005', '0018', '0032', '0048', '0060', '0064', ../kit,
          simulated/1, simulated/2, simulated/3, simulated/4, simulated/5/vlp-16, simulated/6/vlp-16,
          simulated/7/os2-32, simulated/8/hdl-32e, simulated/9/os1-64, simulated/10/os0-32]
  val: ['06', simulated/101/kitti/30]
  test: ['04']
  sensors: ['../kit:kitti-raw']
  simulated_weight: 0.5
  epoch_steps: 1000
trainer:
  max_steps: 9000
