//! Builds the virtual SoapySDR module. It is compiled here, never shipped, since it must match the
//! ABI of the SoapySDR on this host.

use std::env;
use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=module");
    println!("cargo::rerun-if-env-changed=CXX");
    if env::var_os("CARGO_FEATURE_SOAPY").is_none() {
        return;
    }
    let flags = Command::new("pkg-config").args(["--cflags", "--libs", "SoapySDR"]).output();
    let flags = flags
        .ok()
        .filter(|output| output.status.success())
        .expect("pkg-config and libsoapysdr-dev are needed; or build with --no-default-features");
    let status = Command::new(env::var_os("CXX").unwrap_or_else(|| "c++".into()))
        .args(["-std=c++17", "-O2", "-s", "-shared", "-fPIC", "-pthread", "module/device.cpp", "-o"])
        .arg(Path::new(&env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR")).join("libclearway.so"))
        .args(String::from_utf8_lossy(&flags.stdout).split_whitespace())
        .status()
        .expect("a C++ compiler (g++) is needed; or build with --no-default-features");
    assert!(status.success(), "the virtual SoapySDR module did not compile");
}
