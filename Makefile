PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
DEMO ?= runs/demo

.PHONY: install kernels demo test lint

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e '.[train,mapping,viewer,dev]'
	touch $@

# Compiled once here, so that the tests' two processes do not both do it.
kernels: install
	$(BIN)/python -c "import ringodom; ringodom.warm_up()"

# Each run gets its own folder, so that none overwrites another.
demo: RUN := $(DEMO)/$(shell date +%Y-%m-%d_%H-%M-%S)
demo: DRIVE = data=kitti data.root=$(RUN)/drive "data.test=['00']"
demo: install
	$(BIN)/ringodom simulate $(RUN)/drive --seed 7 --length 130
	$(BIN)/python train.py experiment=demo trainer.max_steps=0 logger=none out=$(RUN)/untrained
	$(BIN)/python train.py experiment=demo out=$(RUN)/train
	$(BIN)/python eval.py checkpoint=$(RUN)/untrained/checkpoints/best.ckpt $(DRIVE) out=$(RUN)/before
	$(BIN)/python eval.py checkpoint=$(RUN)/train/checkpoints/best.ckpt $(DRIVE) out=$(RUN)/after
	$(BIN)/ringodom export $(RUN)/train/checkpoints/best.ckpt --out $(RUN)/rotation.onnx
	$(BIN)/ringodom odometry $(RUN)/drive --method cnn --rotation classifier --rotation-model $(RUN)/rotation.onnx --out $(RUN)/odometry
	@$(BIN)/python scripts/demo_proof.py $(RUN)/before/metrics.json $(RUN)/after/metrics.json
	@echo "All figures above are from simulated drives. The pictures:"
	@ls $(RUN)/drive/sequences/00/*.png $(RUN)/train/*.png $(RUN)/before/sequences/00/*.png $(RUN)/after/sequences/00/*.png $(RUN)/odometry/*.png

test: kernels
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
