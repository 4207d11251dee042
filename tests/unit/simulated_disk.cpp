#include "unit/simulated_disk.hpp"

#include <random>
#include <system_error>
#include <utility>

namespace cairn::test {
namespace {

template <class Names>
void apply_change(Names& names, const Names& change) {
  for (const auto& [name, inode] : change) {
    inode ? void(names[name] = inode) : void(names.erase(name));
  }
}

}  // namespace

class SimulatedDisk::File final : public storage::File {
 public:
  File(SimulatedDisk& disk, std::string name)
      : disk_(disk), name_(std::move(name)), inode_(disk.find(name_)) {}

  void append(std::string_view bytes) override {
    const bool works = disk_.allow("append " + name_);
    const std::lock_guard lock(disk_.mutex_);
    inode_->bytes += bytes.substr(0, works ? bytes.size() : bytes.size() / 2);
    inode_->modified = std::chrono::system_clock::now();
    if (!works) throw std::system_error(ENOSPC, std::generic_category(), name_);
  }

  void truncate(std::uint64_t size) override {
    disk_.step("truncate " + name_);
    const std::lock_guard lock(disk_.mutex_);
    inode_->bytes.resize(size);
    inode_->clean = std::min(inode_->clean, size);
  }

  // As on Linux, a failure marks the pages clean, so that no later sync writes them.
  void sync() override {
    const bool works = disk_.allow("sync " + name_);
    const std::lock_guard lock(disk_.mutex_);
    const std::size_t clean = std::exchange(inode_->clean, inode_->bytes.size());
    if (!works) throw std::system_error(EIO, std::generic_category(), name_);
    inode_->synced.resize(clean);
    inode_->synced += inode_->bytes.substr(clean);
  }

 private:
  SimulatedDisk& disk_;
  std::string name_;
  std::shared_ptr<Inode> inode_;
};

SimulatedDisk::SimulatedDisk(const Image& image) {
  const Time now = std::chrono::system_clock::now();
  for (const auto& [name, bytes] : image) {
    names_[name] = std::make_shared<Inode>(Inode{bytes, bytes, bytes.size(), now});
  }
  synced_names_ = names_;
}

SimulatedDisk::Image SimulatedDisk::contents() const {
  const std::lock_guard lock(mutex_);
  Image image;
  for (const auto& [name, inode] : names_) image[name] = inode->bytes;
  return image;
}

SimulatedDisk::Image SimulatedDisk::after_power_loss(std::uint64_t seed) const {
  const std::lock_guard lock(mutex_);
  std::mt19937_64 random(seed);
  Names names = synced_names_;
  for (const Names& change : unsynced_changes_) {
    if (seed != 0 && random() % 2 == 0) apply_change(names, change);
  }
  Image image;
  for (const auto& [name, inode] : names) {
    std::string& bytes = image[name] = inode->synced;
    if (seed == 0 || bytes.size() != inode->clean) continue;
    const std::size_t dirty = inode->bytes.size() - inode->clean;
    bytes += inode->bytes.substr(inode->clean, random() % (dirty + 1));
    if (random() % 2 == 0) bytes.resize(inode->bytes.size());  // the size got there before the data
  }
  return image;
}

std::vector<std::string> SimulatedDisk::list(const std::string& folder) {
  std::vector<std::string> names;
  for (const auto& [name, unused] : contents()) {
    if (folder == ".") names.push_back(name);
  }
  return names;
}

std::optional<SimulatedDisk::Time> SimulatedDisk::modified(const std::string& name) {
  const std::lock_guard lock(mutex_);
  return names_.contains(name) ? std::optional(find(name)->modified) : std::nullopt;
}

SimulatedDisk::Contents SimulatedDisk::read(const std::string& name) {
  step("read " + name);
  const std::lock_guard lock(mutex_);
  const auto copy = std::make_shared<std::pair<std::string, std::string_view>>();
  copy->second = copy->first = find(name)->bytes;
  return {copy, &copy->second};
}

std::unique_ptr<storage::File> SimulatedDisk::open(const std::string& name, Opening opening) {
  step("open " + name);
  const std::lock_guard lock(mutex_);
  if (opening == Opening::afresh) change({{name, std::make_shared<Inode>()}});
  return std::make_unique<File>(*this, name);
}

void SimulatedDisk::rename(const std::string& from, const std::string& to) {
  step("rename " + from);
  const std::lock_guard lock(mutex_);
  change({{to, find(from)}, {from, nullptr}});
}

void SimulatedDisk::remove(const std::string& name) {
  step("remove " + name);
  const std::lock_guard lock(mutex_);
  change({{name, nullptr}});
}

void SimulatedDisk::sync() {
  step("sync .");
  const std::lock_guard lock(mutex_);
  synced_names_ = names_;
  unsynced_changes_.clear();
}

void SimulatedDisk::step(const std::string& what) const {
  if (!allow(what)) throw std::system_error(EIO, std::generic_category(), what);
}

void SimulatedDisk::change(const Names& names) {
  apply_change(names_, unsynced_changes_.emplace_back(names));
}

const std::shared_ptr<SimulatedDisk::Inode>& SimulatedDisk::find(const std::string& name) const {
  if (!names_.contains(name)) throw std::system_error(ENOENT, std::generic_category(), name);
  return names_.at(name);
}

}  // namespace cairn::test
