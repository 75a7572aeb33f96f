# Your own recordings, by path. They need no poses: registration makes the labels.
defaults: [common, _self_]
train: ???
val: []  # with none, the end of each training recording is set aside
test: []
