#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// All access to the data files goes through these, so that tests can fail any step and cut the
// power. A failure throws std::system_error, naming the file.
namespace cairn::storage {

// A file that is written at its end. One thread may sync it while another appends.
class File {
 public:
  virtual ~File() = default;

  // A failure may leave some of the bytes there.
  virtual void append(std::string_view bytes) = 0;
  virtual void truncate(std::uint64_t size) = 0;
  // After a failure, what was not synced before may be lost, whatever a later sync says.
  virtual void sync() = 0;
};

// Any thread may call it.
class Directory {
 public:
  enum class Opening : std::uint8_t { afresh, as_it_is };
  using Time = std::chrono::system_clock::time_point;
  // Stays valid even if the file is then removed.
  using Contents = std::shared_ptr<const std::string_view>;

  virtual ~Directory() = default;

  // For messages.
  virtual std::string path(std::string_view name) const = 0;
  // Keeps other servers out while this object lives. Throws std::runtime_error if one is in.
  virtual void lock() = 0;

  // Nothing, if there is no such folder or file.
  virtual std::vector<std::string> list(const std::string& folder) = 0;
  virtual std::optional<Time> modified(const std::string& name) = 0;
  virtual Contents read(const std::string& name) = 0;

  // A change of names survives a power loss only after sync().
  virtual std::unique_ptr<File> open(const std::string& name, Opening opening) = 0;
  virtual void rename(const std::string& from, const std::string& to) = 0;
  virtual void remove(const std::string& name) = 0;
  virtual void sync() = 0;

  bool has(const std::string& name) { return modified(name).has_value(); }
};

std::unique_ptr<Directory> open_directory(std::string path);

// A file that takes its name whole or not at all.
//
//   NewFile file(directory, "dump.rdb");
//   file.append(bytes);
//   file.commit();
class NewFile {
 public:
  NewFile(Directory& directory, std::string name);
  NewFile(const NewFile&) = delete;
  NewFile& operator=(const NewFile&) = delete;
  ~NewFile();

  void append(std::string_view bytes);
  void commit();
  std::uint64_t size() const { return size_; }
  const std::string& temporary_name() const { return temporary_name_; }

  // About what a crash left of others.
  static bool is_unfinished(Directory& directory, const std::string& name);
  static void remove_unfinished(Directory& directory);

 private:
  Directory& directory_;
  std::string name_;
  std::string temporary_name_;
  std::unique_ptr<File> file_;  // null once it is committed
  std::uint64_t size_ = 0;
  std::uint64_t synced_ = 0;
};

}  // namespace cairn::storage
