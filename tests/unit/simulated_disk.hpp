#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "storage/persist/directory.hpp"

namespace cairn::test {

// A directory in memory, which knows what a power loss would take and can fail any step.
// Any thread may call it.
class SimulatedDisk final : public storage::Directory {
 public:
  using Image = std::map<std::string, std::string>;

  explicit SimulatedDisk(const Image& image = {});

  // Is told of each step before it happens, as in "sync cairn-000001.log". It may block, and makes
  // the step fail by returning false. Set it before the disk is used.
  std::function<bool(const std::string& step)> allow = [](const std::string&) { return true; };

  Image contents() const;
  // With seed 0, all that was not synced is gone. With another, some of it is there.
  Image after_power_loss(std::uint64_t seed) const;

  std::string path(std::string_view name) const override { return std::string(name); }
  void lock() override {}
  std::vector<std::string> list(const std::string& folder) override;
  std::optional<Time> modified(const std::string& name) override;
  Contents read(const std::string& name) override;
  std::unique_ptr<storage::File> open(const std::string& name, Opening opening) override;
  void rename(const std::string& from, const std::string& to) override;
  void remove(const std::string& name) override;
  void sync() override;

 private:
  struct Inode {
    std::string bytes;
    std::string synced;
    std::size_t clean = 0;  // the kernel believes that so many bytes are on disk
    Time modified = std::chrono::system_clock::now();
  };
  // A null inode removes the name.
  using Names = std::map<std::string, std::shared_ptr<Inode>>;
  class File;

  void step(const std::string& what) const;
  void change(const Names& names);
  const std::shared_ptr<Inode>& find(const std::string& name) const;

  mutable std::mutex mutex_;
  Names names_;
  Names synced_names_;
  std::vector<Names> unsynced_changes_;
};

}  // namespace cairn::test
