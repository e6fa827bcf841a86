mod conversion;
mod faults;
mod long_files;
mod reading;
mod sheets;

const LAB: &str = r#"[network]
mcc = 901
mnc = 9999

[[cell]]
name = "lab"
location_area = 1
colour_code = 1
carriers = ["438.025 MHz"]
duplex_spacing = "5 MHz"
"#;
