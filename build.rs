//! Links the hooks at a fixed address.
//!
//! Relocating a position-independent hook takes about a millisecond, which is most of what it adds to starting any
//! program at all, and Gerrit's hook thread waits for it. `g2p`, which is the worker and so the one that talks to the
//! network, keeps its random address.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let target = |key: &str| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    if target("OS") == "linux" && target("ENV") == "gnu" && !target("FEATURE").contains("crt-static") {
        for hook in [
            "patchset-created",
            "comment-added",
            "change-merged",
            "change-abandoned",
            "change-restored",
            "change-deleted",
        ] {
            println!("cargo::rustc-link-arg-bin={hook}=-no-pie");
        }
    }
}
