# Each target installs what it lacks, so that it works on a fresh Debian 12 or Ubuntu.

BUILD_PACKAGES := g++ cmake ninja-build ccache libeigen3-dev libopenblas-openmp-dev \
  liblapacke-dev libcli11-dev libfmt-dev nlohmann-json3-dev libfast-float-dev zlib1g-dev \
  libzip-dev libpugixml-dev libasio-dev libpcap-dev libtomlplusplus-dev libmatio-dev \
  libhowardhinnant-date-dev libcereal-dev tzdata libgtest-dev libgmock-dev
LINT_PACKAGES := clang-format clang-tidy libomp-dev
PYTHON_PACKAGES := python3 python3-venv
DEV_PACKAGES := time tshark chromium python3-dev

INSTALL := scripts/install-packages
VENV := build/venv
PYTHON := $(VENV)/bin/python
JOBS ?= $(shell nproc)
CXX_FILES = $(shell find include src app python tests fuzz -name '*.cpp' -o -name '*.hpp')
CXX_FOLDERS = $(shell find tests src app python -name '*.cpp' -printf '%h\n' | grep -v package | sort -u)
LONE_FILES = $(shell find fuzz tests/package -name '*.cpp')

.PHONY: build demo example test deb wheel test-wheel test-bare-root sanitize fuzz lint format benchmark clean configure engine venv
.NOTPARALLEL:

build: configure
	cmake --build --preset release -j $(JOBS) --target gridid_cli
	@$(MAKE) --no-print-directory engine || \
	  echo "OpenDSS and DuckDB are not installed: all works but simulate, .dss models and Parquet." >&2

demo: build
	build/gridid simulate examples/in-service.dss --controls --noise 1e-4 --duration 7d \
	  -o build/demo-week
	build/gridid identify build/demo-week/phasors.csv -o build/demo
	build/gridid simulate examples/feeder.dss --noise 1e-4 --seed 1 \
	  --scenario examples/switching.toml -o build/demo-event
	build/gridid monitor build/demo-event/phasors.csv --model build/demo
	build/gridid simulate examples/village.dss --meters 15min --duration 14d --noise 5e-4 \
	  -o build/demo-village
	build/gridid update build/demo-village/meters.csv --model examples/village-records.dss \
	  -o build/demo-meters

# Records the example feeder again.
example: build
	build/gridid simulate examples/feeder.dss -o build/example --samples 200 --step 30min \
	  --format csv.gz
	cp build/example/phasors.csv.gz examples/feeder.csv.gz
	cp build/example/truth/nodes.txt build/example/truth/ybus.mtx examples/truth/

test: configure venv
	cmake --preset release -DGRIDID_PYTHON=ON -DPython_EXECUTABLE="$(CURDIR)/$(PYTHON)"
	cmake --build --preset release -j $(JOBS)
	ctest --preset release
	$(PYTHON) -m pytest tests
	scripts/test-install

deb: build
	@$(INSTALL) dpkg-dev file
	cd build && cpack

wheel: configure venv
	rm -rf build/wheel
	$(PYTHON) -m pip wheel --no-deps --wheel-dir build/wheel/plain .
	PATH="$(CURDIR)/$(VENV)/bin:$$PATH" auditwheel repair --wheel-dir build/wheel build/wheel/plain/*.whl

test-wheel: wheel
	scripts/test-wheel

test-bare-root: wheel deb
	@$(INSTALL) debootstrap
	scripts/test-bare-root

sanitize: export LSAN_OPTIONS = suppressions=$(CURDIR)/tests/leaks.supp:print_suppressions=0
sanitize: configure venv
	cmake --preset sanitize
	cmake --build --preset sanitize -j $(JOBS)
	ctest --preset sanitize -j $(JOBS)
	GRIDID="$(CURDIR)/build/sanitize/gridid" $(PYTHON) -m pytest tests \
	  --ignore tests/test_cluster.py --ignore tests/test_python.py --ignore tests/test_report.py

fuzz: build
	@$(INSTALL) clang libclang-rt-dev libomp-dev
	scripts/fuzz

lint: configure venv
	@$(INSTALL) $(LINT_PACKAGES)
	scripts/check-layers
	@clang-format --dry-run --Werror $(CXX_FILES)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	@printf '%s\n' $(CXX_FOLDERS) $(LONE_FILES) | xargs -n 1 -P $(JOBS) scripts/tidy

format: venv
	@$(INSTALL) clang-format
	@clang-format -i $(CXX_FILES)
	$(PYTHON) -m ruff format .

# The tests' environment has an older pandas, for pandapower.
benchmark: build venv
	python3 -m venv build/newest
	build/newest/bin/pip install --quiet --upgrade numpy pandas scipy
	build/newest/bin/python benchmarks/identify_speed.py

clean:
	rm -rf build

configure:
	@$(INSTALL) $(BUILD_PACKAGES)
	cmake --preset release

# Installs a list of requirements, unless it is unchanged since the last time.
pip_install = cmp -s $(1) $(VENV)/$(1) || { \
  echo "Installing $(1) into $(VENV)"; \
  $(PYTHON) -m pip install --quiet -r $(1) && cp $(1) $(VENV)/$(1); }

engine:
	@$(INSTALL) $(PYTHON_PACKAGES)
	@test -x $(VENV)/bin/pip || python3 -m venv $(VENV)
	@$(call pip_install,requirements.txt)

venv: engine
	@$(INSTALL) $(DEV_PACKAGES)
	@$(call pip_install,requirements-dev.txt)
