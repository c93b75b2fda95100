//! HTTP.

/// Whether what is sent there stays between the two ends.
pub fn is_confidential(url: &url::Url) -> bool {
    url.scheme() == "https" || is_loopback(url)
}

fn is_loopback(url: &url::Url) -> bool {
    match url.host() {
        Some(url::Host::Ipv4(address)) => address.is_loopback(),
        Some(url::Host::Ipv6(address)) => address.is_loopback(),
        name => name == Some(url::Host::Domain("localhost")),
    }
}
