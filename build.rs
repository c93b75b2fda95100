//! Links the hooks so that they load quickly, for Gerrit's hook thread waits meanwhile.
//!
//! `g2p`, which is the worker and so the one that talks to the network, is linked as usual.

const HOOKS: [&str; 6] =
    ["patchset-created", "comment-added", "change-merged", "change-abandoned", "change-restored", "change-deleted"];
const FLAGS: [&str; 2] = [
    // Relocating a position-independent hook takes about as long as starting any program at all.
    "-no-pie",
    // With the unwinder inside, libc is the only library to load.
    "-Wl,--push-state,-Bstatic,--whole-archive,-lgcc_eh,--pop-state",
];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let target = |key: &str| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    if target("OS") == "linux" && target("ENV") == "gnu" && !target("FEATURE").contains("crt-static") {
        for hook in HOOKS {
            FLAGS.iter().for_each(|flag| println!("cargo::rustc-link-arg-bin={hook}={flag}"));
        }
    }
}
