fn main() -> std::process::ExitCode {
    gerrit_to_platform::change_restored()
}
