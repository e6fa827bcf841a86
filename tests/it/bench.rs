//! `clearway bench` gives its figures. What they come to is a matter for the benchmark, not for a test.

use crate::program::clearway_in;

#[test]
fn a_brief_run_gives_its_keys_and_its_plots() {
    let folder = tempfile::tempdir().unwrap();
    let args =
        ["bench", "--json", "--effort", "0.03", "--only", "throughput,sensitivity", "--plots", "plots"];
    let report = &clearway_in(folder.path(), args).success().json_lines()[0];
    for key in ["sch_f_10pct_db", "sch_hu_10pct_db", "sch_f_decode_us", "idle_ms_per_s", "loaded_16_ms_per_s"]
    {
        assert!(report[key].as_f64().is_some_and(|figure| figure > 0.0), "{key} in {report}");
    }
    for plot in ["cpu", "erasure-static", "erasure-fading"] {
        assert!(
            std::fs::read_to_string(folder.path().join(format!("plots/{plot}.svg")))
                .unwrap()
                .contains("<polyline")
        );
    }
    clearway_in(folder.path(), ["bench", "--effort", "0"]).refused("0.01 to 100");
}
