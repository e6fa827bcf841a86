//! `init`, `check` and `import`.

use std::fs;

use clearway_air::Priority;
use clearway_sdr_config::{Admit, Config, Gain, Hertz};

use crate::program::clearway_in;

const THEIRS: &str = r#"
stack_mode = "Bs"
[phy_io.soapysdr]
tx_freq = 438037500
rx_freq = 430437500
device = "driver=lime,serial=1"
tx_gain_pad = 50.0
[net_info]
mcc = 204
mnc = 1337
[cell_info]
freq_band = 4
main_carrier = 1521
freq_offset = 12500
duplex_spacing = 7
custom_duplex_spacing = 7600000
location_area = 2
colour_code = 9
hangtime_secs = 8
[security]
issi_whitelist = [2260572, 2260571]
[brew]
password = "hunter2"
"#;

#[test]
fn a_fresh_configuration_is_valid_but_names_no_radio() {
    let folder = tempfile::tempdir().unwrap();
    clearway_in(folder.path(), ["init", "-o", "new.toml"]).success();
    let checked = clearway_in(folder.path(), ["check", "new.toml"]).success();
    assert!(
        checked.out.contains("433.025 MHz") && checked.out.contains("No [cell.radio]"),
        "{}",
        checked.out
    );
    clearway_in(folder.path(), ["init", "-o", "new.toml"]).refused("cannot be created");
    clearway_in(folder.path(), ["init", "--device", "driver=lime"]).refused("--carrier");

    // Every example in its comments is valid too.
    let text = fs::read_to_string(folder.path().join("new.toml")).unwrap();
    let is_setting = |line: &&str| {
        line.starts_with('[') || line.split_once(" = ").is_some_and(|(key, _)| !key.contains(' '))
    };
    let opened: Vec<&str> =
        text.lines().map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line)).collect();
    assert_eq!(Config::parse(&opened.join("\n")).unwrap().groups.len(), 1);
}

#[test]
fn another_stations_file_is_converted_and_what_is_left_is_listed() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("theirs.toml"), THEIRS).unwrap();
    let ran = clearway_in(folder.path(), ["init", "--from", "theirs.toml"]).success();
    assert!(ran.err.contains("brew.password") && !(ran.err + &ran.out).contains("hunter2"));
    let config = Config::parse(&ran.out).unwrap();
    let (network, cell) = (&config.network, &config.cells[0]);
    assert_eq!((network.mcc, network.mnc, network.hang_time, network.admit), (204, 1337, 8.0, Admit::Listed));
    assert_eq!((cell.location_area, cell.colour_code, cell.plan.duplex_field), (2, 9, 7));
    assert_eq!(
        (cell.plan.main().downlink, cell.plan.main().uplink),
        (Hertz(438_037_500), Hertz(430_437_500))
    );
    assert_eq!(cell.radio.as_ref().unwrap().tx_gain, Some(Gain::Stages([("PAD".into(), 50.0)].into())));
    assert_eq!(config.subscribers.len(), 2);

    fs::write(folder.path().join("theirs.toml"), THEIRS.replace("1521", "1522")).unwrap();
    clearway_in(folder.path(), ["init", "--from", "theirs.toml"])
        .refused("theirs.toml:4: phy_io.soapysdr.tx_freq");
}

#[test]
fn a_spreadsheet_is_imported_whole_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("net.toml");
    clearway_in(folder.path(), ["init", "-o", "net.toml"]).success();
    let import = |sheet: &[u8]| {
        fs::write(folder.path().join("radios.csv"), sheet).unwrap();
        clearway_in(folder.path(), ["import", "radios.csv", "--into", "net.toml"])
    };
    import(b"Our radios;;;\r\n\r\nISSI;Name;PPC;Type\r\n2.260.571;\"Caf\xe9; \"\"1\"\"\";14,0;\r\n;;;\r\n9001;Gate;;Group\r\n").success();
    let config = Config::load(&path).unwrap();
    let (ids, profile) = (config.subscribers[0].ids, &config.subscribers[0].profile);
    assert_eq!(
        (ids.first.0, profile.name.as_deref(), profile.speech.ppc),
        (2_260_571, Some("Café; \"1\""), Some(Priority(14)))
    );
    assert_eq!(config.groups[0].ids.first.0, 9001);

    let before = fs::read(&path).unwrap();
    import(b"id,ppc\n5,14\n\n6,9\n").refused("radios.csv:4: ppc: 9 is out of range");
    import(b"id,nmae\n5,A\n").refused("did you mean `name`?");
    import(b"id\n101.000\n").refused("could be 101 or 101000");
    import(b"id\n2.26057E+06\n").refused("plain digits");
    import(b"id\n5\n2260571\n").refused("unchanged");
    assert_eq!(fs::read(&path).unwrap(), before);
}

#[test]
fn check_finds_what_would_fail_or_mislead_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let fresh = clearway_in(folder.path(), ["init"]).success().out.replace("# echo =", "echo =");
    let check = |more: &str| {
        fs::write(folder.path().join("net.toml"), format!("{fresh}{more}")).unwrap();
        clearway_in(folder.path(), ["check", "net.toml"])
    };
    check("[link]\ntls = { ca = 'absent.pem' }").refused("absent.pem");
    check("[link]\ntls = { ca = 'net.toml' }").refused("not a PEM file");
    check("[link]\ncredentials = 'absent.creds'").refused("absent.creds");
    check("[[group]]\nid = '9000-9999'").refused("network.echo: 9999 is also a group");
    check("[[subscriber]]\nid = 9999").refused("9999 is also a subscriber");
    check("[capture]\npcap = 'net.toml'").refused("is no capture");
    assert!(check("[[subscriber]]\nid = '1-9999'").success().out.contains("come from 16777200"));
}

#[test]
fn init_takes_the_index_of_a_spacing_that_the_standard_lacks() {
    let folder = tempfile::tempdir().unwrap();
    let line = ["init", "--carrier", "438.025MHz", "--duplex-spacing", "7.6MHz", "--duplex-field", "7"];
    clearway_in(folder.path(), &line[..5]).refused("--duplex-field");
    let config = Config::parse(&clearway_in(folder.path(), line).success().out).unwrap();
    assert_eq!(
        (config.cells[0].plan.duplex_field, config.cells[0].plan.main().uplink),
        (7, Hertz(430_425_000))
    );
}

/// Parsed whole, these 6 MB would take some 240 MB.
#[test]
fn a_long_configuration_is_read_in_little_memory() {
    let folder = tempfile::tempdir().unwrap();
    let mut text = clearway_in(folder.path(), ["init"]).success().out;
    text.extend(
        (1..90_000).map(|id| format!("[[subscriber]]\nid = {id}\nname = 'Radio {id}'\npc = {{ low = 3 }}\n")),
    );
    fs::write(folder.path().join("long.toml"), text).unwrap();
    let script = "ulimit -d 100000; exec \"$0\" check long.toml";
    let args = ["-c", script, crate::program::built().to_str().unwrap()];
    let checked = crate::program::program_in("sh".as_ref(), folder.path(), args).success();
    assert!(checked.out.contains("and 89987 more entries"), "{}", checked.out);
}
