#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| gerrit_to_platform::fuzz::gitreview(bytes));
