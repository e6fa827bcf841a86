//! What each kind of radio is set to unless `[cell.radio]` says otherwise. The values come from the
//! drivers' source and from what other base stations use; none has been tried on a radio by us.

/// The defaults of one kind of radio. Pairs are for receiving, then transmitting.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub struct DeviceProfile {
    pub name: &'static str,
    /// In order of preference. The first that the device offers and the carriers fit in is used.
    pub rates: &'static [u32],
    /// Setting a rate retunes its master clock, so the rates that it lists beforehand mean nothing.
    pub clock_follows_rate: bool,
    /// Its stamps count in the rate that it reports, which its PLL leaves a little off the one asked for.
    pub stamps_at_reported_rate: bool,
    pub antennas: [Option<&'static str>; 2],
    /// Decibels for each stage.
    pub gains: [&'static [(&'static str, f64)]; 2],
    /// The narrowest analog filters, in hertz, if the device lets them be set.
    pub bandwidths: [Option<f64>; 2],
    pub stream_args: [&'static str; 2],
    /// The driver joins packets across a loss, so only a read of one packet has a true stamp.
    pub read_by_packet: bool,
    /// Once it has reported a fault of the transmitter, it reports that one for ever.
    pub status_is_sticky: bool,
    /// Settings that make it calibrate for a bandwidth, where starting the streams does not.
    pub calibrations: &'static [&'static str],
    /// Seconds by which the driver needs samples before their time, and is late with those received.
    pub lead: f64,
    /// A transmit stage, and the gain below which the device cannot calibrate itself.
    pub calibration_floor: Option<(&'static str, f64)>,
    /// The RMS amplitude of the downlink's samples, which the transmit gains were chosen for.
    pub tx_level: f64,
    /// A transmit stage that multiplies the samples before the converter, and so can make them clip.
    pub digital_stage: Option<&'static str>,
    /// The driver drops all of a write that starts late, so each write holds only one packet.
    pub write_by_packet: bool,
    /// The driver holds an unfinished packet back until the next write.
    pub sends_whole_packets: bool,
    /// The driver does not live through the loss of its device, so the program starts afresh.
    pub restart_when_lost: bool,
}

const GENERIC: DeviceProfile = DeviceProfile {
    name: "generic radio",
    rates: &[576_000, 600_000, 512_000, 1_000_000, 1_152_000, 2_000_000, 2_304_000, 4_608_000],
    clock_follows_rate: false,
    stamps_at_reported_rate: true,
    antennas: [None; 2],
    gains: [&[]; 2],
    bandwidths: [None; 2],
    stream_args: [""; 2],
    read_by_packet: true,
    status_is_sticky: false,
    calibrations: &[],
    lead: 0.008,
    calibration_floor: None,
    // BlueStation's level, since the gains are BlueStation's too.
    tx_level: 0.25,
    digital_stage: None,
    write_by_packet: false,
    sends_whole_packets: false,
    restart_when_lost: false,
};

/// Whole samples to a slot and to a symbol, and a power of two to the converters' clock.
const EVEN_RATES: &[u32] = &[576_000, 1_152_000, 2_304_000, 4_608_000];

const B2XX: DeviceProfile = DeviceProfile {
    name: "USRP B2xx",
    rates: EVEN_RATES,
    clock_follows_rate: true,
    // While it transmits, the receiver is on RX2 whichever antenna is named.
    antennas: [Some("RX2"), Some("TX/RX")],
    gains: [&[("PGA", 50.0)], &[("PGA", 45.0)]],
    bandwidths: [Some(200e3); 2],
    stream_args: ["spp=1020", ""],
    read_by_packet: false,
    // UHD throws from a destructor once the device has gone, which aborts the process.
    restart_when_lost: true,
    ..GENERIC
};

const LIME_USB: DeviceProfile = DeviceProfile {
    name: "LimeSDR USB",
    rates: EVEN_RATES,
    stamps_at_reported_rate: false,
    antennas: [Some("LNAL"), Some("BAND1")],
    gains: [&[("LNA", 18.0), ("TIA", 0.0), ("PGA", 10.0)], &[("PAD", 22.0), ("IAMP", 6.0)]],
    bandwidths: [Some(1.5e6), Some(5e6)],
    // The default FIFO would let a slow reader fall seconds behind unnoticed.
    stream_args: ["latency=0,bufferLength=131072"; 2],
    calibration_floor: Some(("PAD", 19.0)),
    digital_stage: Some("IAMP"),
    sends_whole_packets: true,
    ..GENERIC
};

const LIME_MINI: DeviceProfile =
    DeviceProfile { name: "LimeSDR Mini", antennas: [Some("LNAW"), Some("BAND2")], ..LIME_USB };

/// LimeSuiteNG takes no stream arguments and moves a slot's worth of samples at a time.
const LIME_USB_NG: DeviceProfile = DeviceProfile {
    name: "LimeSDR USB (LimeSuiteNG)",
    stream_args: [""; 2],
    status_is_sticky: true,
    sends_whole_packets: false,
    calibrations: &["CALIBRATE_RX", "CALIBRATE_TX"],
    lead: 0.030,
    ..LIME_USB
};

const LIME_MINI_NG: DeviceProfile =
    DeviceProfile { name: "LimeSDR Mini (LimeSuiteNG)", antennas: LIME_MINI.antennas, ..LIME_USB_NG };

const LIME_XTRX: DeviceProfile =
    DeviceProfile { name: "LimeSDR XTRX", antennas: [Some("LNAL"), Some("BAND2")], ..LIME_USB_NG };

const SXCEIVER: DeviceProfile = DeviceProfile {
    name: "SXceiver",
    // The boards with a 38.4 MHz and with a 32 MHz clock.
    rates: &[600_000, 500_000],
    antennas: [Some("RX"), Some("TX")],
    gains: [&[("LNA", 42.0), ("PGA", 16.0)], &[("DAC", 9.0), ("MIXER", 30.0)]],
    // Without the threshold its transmit switch would follow the size of the samples.
    stream_args: ["period=900", "period=900,threshold=0"],
    write_by_packet: true,
    ..GENERIC
};

const PLUTO: DeviceProfile = DeviceProfile {
    name: "Pluto with timestamps",
    rates: &[1_000_000, 2_000_000],
    antennas: [Some("A_BALANCED"), Some("A")],
    gains: [&[("PGA", 20.0)], &[("PGA", 89.0)]],
    lead: 0.020,
    // Its driver remembers the USB address that the device had.
    restart_when_lost: true,
    ..GENERIC
};

impl DeviceProfile {
    /// The profile for a device's SoapySDR driver key and hardware key.
    pub fn of(driver_key: &str, hardware_key: &str) -> &'static Self {
        let hardware = hardware_key.to_ascii_lowercase();
        match driver_key.to_ascii_lowercase().as_str() {
            "b200" => &B2XX,
            "uhd" if hardware.starts_with("b2") => &B2XX,
            "fx3" => &LIME_USB,
            "ft601" => &LIME_MINI,
            "limesuiteng" if hardware.contains("mini") => &LIME_MINI_NG,
            "limesuiteng" if hardware.contains("xtrx") => &LIME_XTRX,
            "limesuiteng" => &LIME_USB_NG,
            "sx" => &SXCEIVER,
            "plutosdr" => &PLUTO,
            _ => &GENERIC,
        }
    }

    /// Device arguments that are added, unless given, when a device of this `driver=` is opened.
    pub fn open_args(driver: &str) -> &'static [(&'static str, &'static str)] {
        match driver {
            // Without the type, UHD searches the network too. Short packets need more frames.
            "uhd" => &[("type", "b200"), ("num_recv_frames", "64")],
            "plutosdr" => &[("direct", "1"), ("timestamp_every", "1500"), ("loopback", "0")],
            _ => &[],
        }
    }
}
