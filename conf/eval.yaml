defaults:
  - _self_
  - data: simulated  # data.test names the recordings

checkpoint: ???  # a .ckpt, an .onnx, or shipped/NAME
trust: []  # your own modules that a checkpoint's network may come from; the same as --trust MODULE
out: ???  # by default a new folder under runs/; each job of a sweep gets a numbered folder inside it
device: cpu  # for a checkpoint
provider: cpu  # for an .onnx
threads: null

# Odometry
method: cnn  # or fused, cls, cls-m
rotation: null  # model, classifier, imu, cls or reference; by default the network's own, or else the reference's
partner: null  # the network for the other half of the motion, beside one that gives only translation or only rotation
imu: null  # a log or a KITTI raw folder; by default the recording's own
window: 3
every: 1

# Ground
threshold: 0.5
ground_classes: [40, 44, 48, 49, 60, 72]
ignored_classes: [0, 1, 70]

hydra:
  output_subdir: null
  job:
    name: eval
  run:
    dir: ${oc.select:out,runs/eval_${now:%Y-%m-%d_%H-%M-%S}}
  sweep:
    dir: ${oc.select:out,runs/eval_sweep_${now:%Y-%m-%d_%H-%M-%S}}
