-- An edit that spans two transactions, guarded by a version number.
--
-- expect 2pl:level=read-committed postgres:level=read-committed 2pl mvto mv2pl ssi si occ => holds

create table accounts (id int primary key, balance int not null, version int not null);
insert into accounts values (1, 100, 0);

client c1;
select balance, version into :balance, :version from accounts where id = 1;
update accounts set balance = :balance + 50, version = version + 1 where id = 1 and version = :version;

client c2;
select balance, version into :balance, :version from accounts where id = 1;
update accounts set balance = :balance + 50, version = version + 1 where id = 1 and version = :version;

invariant nothing_lost: select balance = 100 + 50 * version from accounts where id = 1;
