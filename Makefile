BUILD_PACKAGES = g++ pkg-config libsoapysdr-dev
TEST_PACKAGES = $(BUILD_PACKAGES) nats-server openssl shellcheck tshark

.PHONY: demo test

demo:
	@scripts/need-packages $(BUILD_PACKAGES)
	cargo run --release --locked -- demo $(ARGS)

test:
	@scripts/need-packages $(TEST_PACKAGES)
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	shellcheck .ci/run $$(grep -l '^#!.*sh' scripts/*)
	cargo test --workspace --locked
