_target_: ringodom.datasets.module.ScanData
root: null
raw_root: null  # KITTI's raw data; by default ROOT, ROOT/raw, or kitti_raw or raw beside ROOT
sensor: null  # a profile's name or file; by default the recording's own, or recognised
sensors: []  # 'NAME:PROFILE' for each recording whose sensor differs from that
labels: []  # 'NAME:FOLDER' for each recording whose label files are not in its own labels folder
cache: null  # by default $RINGODOM_CACHE, or ~/.cache/ringodom
refine_poses: true  # train and validate on poses from registration, even where there is a reference
set_aside: 0.2  # the share of each training recording that validates, where val is empty
simulated_weight: 1.0  # how often a simulated drive is drawn, against a real one of its size
batch_size: 4
epoch_steps: 200  # steps between validations and checkpoints
workers: 0
seed: ${oc.select:seed,0}
