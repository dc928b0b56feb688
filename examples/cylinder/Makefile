# Builds build/cylinder. NATIVE=OFF gives a binary that also runs on other processors.
NATIVE ?= ON
JOBS ?= 2

.PHONY: solver clean
solver:
	cmake -S solver -B build -DNATIVE=$(NATIVE)
	cmake --build build --parallel $(JOBS)

clean:
	rm -rf build
