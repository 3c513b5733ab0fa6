-- Two buyers look at a free seat in one transaction, and buy it in a later one.
-- No isolation level spans the two, but the version check refuses the second buyer.
--
-- expect 2pl:level=read-committed postgres:level=read-committed 2pl si ssi occ => holds; ends seats: ann | ben

create table seats (id text primary key, version int not null, owner text);
create table tickets (buyer text primary key, seat text not null references seats);
insert into seats values ('12a', 0, null);

client ann;
select version into :seen from seats where id = '12a' and owner is null;
begin;
update seats set owner = 'ann', version = version + 1 where id = '12a' and version = :seen returning id into :seat;
if :seat is not null then
  insert into tickets values ('ann', :seat);
end if;
commit;

client ben;
select version into :seen from seats where id = '12a' and owner is null;
begin;
update seats set owner = 'ben', version = version + 1 where id = '12a' and version = :seen returning id into :seat;
if :seat is not null then
  insert into tickets values ('ben', :seat);
end if;
commit;

invariant sold_once: select count(*) = 1 from tickets;
