//! The Debian package, unpacked away from the checkout.

use std::fs;
use std::path::Path;
use std::process::Command;

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_package_has_what_it_promises_and_starts_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let mut build = Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/build-deb"));
    let package =
        output(build.arg(env!("CARGO_BIN_EXE_clearway")).arg(folder.path()).env("COMPRESSION", "none"));
    let root = folder.path().join("root");
    output(Command::new("dpkg-deb").args(["--raw-extract", package.trim()]).arg(&root));
    let text = |path: &str| fs::read_to_string(root.join(path)).unwrap();

    assert!(text("lib/systemd/system/clearway.service").contains("\nUser=clearway\n"));
    assert!(!text("DEBIAN/postinst").contains("systemctl enable"));
    assert_eq!(fs::read_dir(root.join("etc/clearway")).unwrap().count(), 0);
    assert_eq!(text("DEBIAN/control").contains("libsoapysdr"), cfg!(feature = "soapy"));
    assert!(text("usr/share/bash-completion/completions/clearway").contains("--duplex-spacing"));
    assert!(
        output(Command::new("zcat").arg(root.join("usr/share/man/man1/clearway-decode.1.gz")))
            .contains("SigMF")
    );
    let mut check = Command::new(root.join("usr/bin/clearway"));
    assert!(
        output(check.current_dir(&root).args(["check", "usr/share/doc/clearway/scenarios/demo.toml"]))
            .contains("valid")
    );
}
