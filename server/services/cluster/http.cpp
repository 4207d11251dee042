#include "server/services/cluster/http.hpp"

#include <curl/curl.h>
#include <dlfcn.h>

#include <array>
#include <exception>
#include <optional>

#include <absl/cleanup/cleanup.h>

namespace cairn::server {
namespace {

// The functions of libcurl that are used here.
class Curl {
  template <class Function>
  Function* find(const char* name) const {
    void* const address = library_ != nullptr ? dlsym(library_, name) : nullptr;
    if (address == nullptr)
      throw std::runtime_error("cluster-etcd: it needs libcurl.so.4, which cannot be loaded");
    return reinterpret_cast<Function*>(address);
  }

  void* library_ = dlopen("libcurl.so.4", RTLD_NOW);

 public:
  static const Curl& get() {
    static const Curl loaded;
    return loaded;
  }

#define CAIRN_CURL(name) \
  decltype(curl_##name)* const name = find<decltype(curl_##name)>("curl_" #name)
  CAIRN_CURL(easy_init);
  CAIRN_CURL(easy_setopt);
  CAIRN_CURL(easy_getinfo);
  CAIRN_CURL(easy_strerror);
  CAIRN_CURL(easy_cleanup);
  CAIRN_CURL(multi_init);
  CAIRN_CURL(multi_add_handle);
  CAIRN_CURL(multi_perform);
  CAIRN_CURL(multi_poll);
  CAIRN_CURL(multi_info_read);
  CAIRN_CURL(multi_remove_handle);
  CAIRN_CURL(multi_cleanup);
  CAIRN_CURL(slist_append);
  CAIRN_CURL(slist_free_all);
#undef CAIRN_CURL
};

// The state of one answer, for libcurl's callback.
struct Download {
  static std::size_t take(char* bytes, std::size_t /*one*/, std::size_t size, void* self) noexcept {
    auto& download = *static_cast<Download*>(self);
    download.has_begun = true;
    try {
      download.has_enough = !download.receive({bytes, size});
    } catch (...) {
      download.failure = std::current_exception();
    }
    return download.has_enough || download.failure ? 0 : size;
  }

  HttpClient::Receive receive;
  bool has_begun = false;
  bool has_enough = false;
  std::exception_ptr failure;
};

}  // namespace

struct HttpClient::Handles {
  void set(CURLoption option, auto value) const { curl.easy_setopt(easy, option, value); }

  // Returns nothing if the alarm has rung.
  std::optional<CURLcode> perform(const Alarm& alarm) const {
    curl.multi_add_handle(multi, easy);
    const absl::Cleanup remove = [this] { curl.multi_remove_handle(multi, easy); };
    curl_waitfd bell{.fd = alarm.fd(), .events = CURL_WAIT_POLLIN};
    for (int count = 0; bell.revents == 0;) {
      curl.multi_perform(multi, &count);
      if (const CURLMsg* end = curl.multi_info_read(multi, &count)) return end->data.result;
      constexpr int kLongestWait = 1000;  // libcurl shortens it for its own timeouts
      curl.multi_poll(multi, &bell, 1, kLongestWait, nullptr);
    }
    return std::nullopt;
  }

  const Curl& curl = Curl::get();
  CURL* easy = curl.easy_init();
  CURLM* multi = curl.multi_init();
  std::array<char, CURL_ERROR_SIZE> error{};
};

HttpClient::HttpClient(const ClusterSettings& settings, const Alarm& alarm)
    : alarm_(alarm), handles_(std::make_unique<Handles>()) {
  const auto set_file = [this](CURLoption option, const std::string& path) {
    if (!path.empty()) handles_->set(option, path.c_str());
  };
  set_file(CURLOPT_CAINFO, settings.etcd_ca_cert_file);
  set_file(CURLOPT_SSLCERT, settings.etcd_cert_file);
  set_file(CURLOPT_SSLKEY, settings.etcd_key_file);
  handles_->set(CURLOPT_PROXY, "");  // whatever the environment says
  handles_->set(CURLOPT_NOSIGNAL, 1L);
  handles_->set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  handles_->set(CURLOPT_ERRORBUFFER, handles_->error.data());
  handles_->set(CURLOPT_WRITEFUNCTION, &Download::take);
}

HttpClient::~HttpClient() {
  handles_->curl.easy_cleanup(handles_->easy);
  handles_->curl.multi_cleanup(handles_->multi);
}

bool HttpClient::post(const Request& request, Receive receive) {
  const Curl& curl = handles_->curl;
  curl_slist* headers = curl.slist_append(nullptr, "Expect:");  // spares a round trip
  const absl::Cleanup free_headers = [&] { curl.slist_free_all(headers); };
  for (const std::string& header : request.headers)
    headers = curl.slist_append(headers, header.c_str());
  Download download{receive};
  handles_->set(CURLOPT_URL, request.url.c_str());
  handles_->set(CURLOPT_HTTPHEADER, headers);
  handles_->set(CURLOPT_POSTFIELDS, request.body.c_str());
  handles_->set(CURLOPT_CONNECTTIMEOUT_MS, long{request.connect_timeout.count()});
  handles_->set(CURLOPT_TIMEOUT_MS, long{request.timeout.count()});
  handles_->set(CURLOPT_WRITEDATA, &download);

  const std::optional<CURLcode> code = handles_->perform(alarm_);
  if (download.failure) std::rethrow_exception(download.failure);
  if (!code) throw HttpError("the server is stopping", true);
  if (code == CURLE_OK || download.has_enough) return true;
  if (code == CURLE_OPERATION_TIMEDOUT && download.has_begun) return false;
  long bytes_sent = 0;
  curl.easy_getinfo(handles_->easy, CURLINFO_REQUEST_SIZE, &bytes_sent);
  const bool has_detail = handles_->error[0] != '\0';
  throw HttpError(has_detail ? handles_->error.data() : curl.easy_strerror(*code), bytes_sent > 0);
}

std::string HttpClient::local_address() const {
  const char* address = nullptr;
  handles_->curl.easy_getinfo(handles_->easy, CURLINFO_LOCAL_IP, &address);
  return address != nullptr ? address : "";
}

}  // namespace cairn::server
