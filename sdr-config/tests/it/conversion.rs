//! Another station's file keeps what it puts on the air and whom it admits.

use clearway_sdr_config::{Admit, Config, Document, Fault, Hertz, convert};

const THEIRS: &str = r#"stack_mode = "Bs"
phy_io.backend = "SoapySdr"
phy_io.soapysdr.device = "driver=uhd"
net_info = { mcc = 901, mnc = 9999 }
cell_info.freq_band = 4
cell_info.main_carrier = 1521
cell_info.duplex_spacing = 4
cell_info.location_area = 1
"#;

fn converted(text: &str) -> Result<Config, Fault> {
    Config::parse(&convert(&Document::new("theirs", text))?.text)
}

fn with(more: &str) -> Config {
    converted(&format!("{THEIRS}{more}")).unwrap()
}

#[test]
fn the_radio_keeps_its_channels_and_its_correction() {
    let radio = |more| with(more).cells.remove(0).radio.unwrap();
    assert_eq!(radio("phy_io.soapysdr.ppm_err = 10.0").ppm, -10.0);
    assert_eq!(radio("phy_io.soapysdr.ppm_err = -3").ppm, 3.0);
    let second = radio("phy_io.soapysdr.rx_channel = 1\nphy_io.soapysdr.tx_channel = 1");
    assert_eq!((second.rx_channel, second.tx_channel), (1, 1));
}

#[test]
fn what_was_off_the_air_stays_off() {
    let downlinks = |switch: &str| {
        let config = with(&format!("cell_info.secondary_carrier = 1522\n{switch}"));
        config.cells[0].plan.carriers.iter().map(|carrier| carrier.downlink).collect::<Vec<_>>()
    };
    assert_eq!(downlinks("cell_info.dual_carrier_enabled = false"), [Hertz(438_025_000)]);
    assert_eq!(downlinks(""), [Hertz(438_025_000), Hertz(438_050_000)]);
    assert_eq!(converted(&THEIRS.replace("SoapySdr", "None")).unwrap().cells[0].radio, None);
    assert_eq!(converted(&THEIRS.replace("Bs", "Mon")).unwrap_err().key(), "stack_mode");
}

#[test]
fn the_same_handsets_are_admitted() {
    let admit = |mode: &str, list: &str| {
        with(&format!("security = {{ whitelist_mode = '{mode}', issi_whitelist = [{list}] }}")).network.admit
    };
    assert_eq!([admit("enforce", ""), admit("Strict", "7"), admit("auto", "7")], [Admit::Listed; 3]);
    assert_eq!([admit("open", "7"), admit("off", "7"), admit("auto", "")], [Admit::All; 3]);
    with("security.honour_unauthenticated_detach = true\ncell_info.aie_service = false");
}

#[test]
fn what_is_in_doubt_or_would_open_the_cell_is_refused() {
    for (key, value) in [
        ("security.whitelist_mode", "'enforced'"),
        ("security.authentication", "'required'"),
        ("security.aie.enabled", "true"),
        ("cell_info.reverse_operation", "'true'"),
        ("cell_info.dual_carrier_enabled", "0"),
    ] {
        assert_eq!(converted(&format!("{THEIRS}{key} = {value}")).unwrap_err().key(), key);
    }
}

#[test]
fn timers_have_the_values_that_were_in_force() {
    let timers = |more| {
        let network = with(more).network;
        (network.call_timeout, network.periodic_update, network.talker_timeout)
    };
    assert_eq!(timers(""), (Some(120.0), Some(3600.0), 3.0));
    let written = "cell_info.call_timeout_secs = 0\ncell_info.periodic_registration_secs = 5\n\
                   cell_info.ul_inactivity_secs = 99";
    assert_eq!(timers(written), (None, Some(60.0), 30.0));
}
