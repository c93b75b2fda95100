fn main() -> std::process::ExitCode {
    gerrit_to_platform::g2p()
}
