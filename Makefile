BUILD_PACKAGES = g++ pkg-config libsoapysdr-dev
TEST_PACKAGES = $(BUILD_PACKAGES) chromium dpkg-dev nats-server openssl shellcheck tshark cppcheck
TARGET = $(or $(CARGO_TARGET_DIR),target)

.PHONY: compat deb demo licences openapi test

demo:
	@scripts/need-packages $(BUILD_PACKAGES)
	cargo run --release --locked -- demo $(ARGS)

deb:
	@scripts/need-packages $(BUILD_PACKAGES) dpkg-dev
	cargo build --release --locked
	scripts/build-deb $(TARGET)/release/clearway $(TARGET)/debian

# Writes console/openapi.json from the handlers.
openapi:
	WRITE_OPENAPI=1 cargo test --locked -p clearway-console --lib description

licences:
	@scripts/need-crate cargo-deny 0.20.2
	cargo deny --locked check licenses

# What needs the first release's own source or program. `make test` checks the rest of both promises.
compat:
	@scripts/need-packages $(BUILD_PACKAGES) git nats-server
	@scripts/need-crate cargo-semver-checks 0.51.0
	scripts/compat

test:
	@scripts/need-packages $(TEST_PACKAGES)
	@command -v npm >/dev/null || scripts/need-packages nodejs npm
	cd console && npm ci --ignore-scripts --no-audit --no-fund && npm run check
	$(MAKE) licences
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo clippy --no-default-features --locked -- -D warnings
	shellcheck .ci/run $$(grep -l '^#!.*sh' scripts/* packaging/*)
	$(CXX) -std=c++17 -fsyntax-only -Wall -Wextra -Wconversion -Wshadow -Werror sim/module/device.cpp
	cppcheck --quiet --std=c++17 --enable=warning,style,performance,portability --error-exitcode=1 sim/module/device.cpp
	cargo test --workspace --locked
	cd console && CLEARWAY=$(abspath $(TARGET))/debug/clearway npm test
