fn main() -> std::process::ExitCode {
    gerrit_to_platform::patchset_created()
}
